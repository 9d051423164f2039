"""From a body to its discrete equations: elements, forms, numbering, assembly and recovery."""
