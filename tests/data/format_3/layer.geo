// Two layers of 2 × 2 quadrilaterals.
For k In {0:2}
  Point(2 * k + 1) = {0, k / 2, 0}; Point(2 * k + 2) = {1, k / 2, 0}; Line(k + 1) = {2 * k + 1, 2 * k + 2};
EndFor
Line(4) = {1, 3}; Line(5) = {3, 5}; Line(6) = {2, 4}; Line(7) = {4, 6};
Curve Loop(1) = {1, 6, -2, -4}; Plane Surface(1) = {1}; Curve Loop(2) = {2, 7, -3, -5}; Plane Surface(2) = {2};
Transfinite Curve{1:7} = 3; Transfinite Surface{1, 2}; Recombine Surface{1, 2};
Physical Surface("soft") = {1}; Physical Surface("hard") = {2};
Physical Curve("bottom") = {1}; Physical Curve("middle") = {2}; Physical Curve("top") = {3};
Physical Curve("left") = {4, 5}; Physical Curve("right") = {6, 7};
