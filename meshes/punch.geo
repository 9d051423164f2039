// Half of a block under a flat punch of half-width 1, in triangles that get smaller towards the punch's edge.
h = 0.2;
Point(1) = {0, 0, 0, h}; Point(2) = {0, -6, 0, 4 * h}; Point(3) = {6, -6, 0, 6 * h};
Point(4) = {6, 0, 0, 4 * h}; Point(5) = {3, 0, 0, h}; Point(6) = {1, 0, 0, h / 10};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1};
Curve Loop(1) = {1:6}; Plane Surface(1) = {1};

Physical Surface("block") = {1};
Physical Curve("axis") = {1}; Physical Curve("far") = {2, 3}; Physical Curve("punch") = {6};
