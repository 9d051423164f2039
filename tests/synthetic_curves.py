"""Synthetic tensile tests of a made-up metal, and files that hold them."""

import numpy as np
import openpyxl

from sgp_dolfinx.measurements.curve import usable_curve
from sgp_dolfinx.measurements.options import Measurement
from sgp_dolfinx.measurements.readings import read_readings

MODULUS, YIELD_STRESS = 70000.0, 300.0


def flow_stress(plastic_strain):
    return YIELD_STRESS + 120 * (1 - np.exp(-plastic_strain / 0.03)) + 300 * plastic_strain


def true_stress(strain):
    """The metal's exact curve."""
    plastic = np.linspace(0, 1, 20001)
    return np.interp(strain, np.r_[0, plastic + flow_stress(plastic) / MODULUS], np.r_[0, flow_stress(plastic)])


def engineering(strain, stress):
    return np.expm1(strain), stress / np.exp(strain)


def noisy(strain, stress, strain_noise=1e-5, stress_noise=0.5, seed=0):
    random = np.random.default_rng(seed)
    return strain + random.normal(0, strain_noise, len(strain)), stress + random.normal(0, stress_noise, len(stress))


def curve_of(data, **options):
    """`data` is a file, or a strain and a stress."""
    data = {"strain": data[0], "stress": data[1]} if isinstance(data, tuple) else data
    wanted = Measurement(data=data, **options)
    return usable_curve(read_readings(wanted), wanted)


def write_workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path
