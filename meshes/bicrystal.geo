// Two unit squares side by side, in triangles, with the line between them named.
h = 0.15;
Point(1) = {0, 0, 0, h}; Point(2) = {1, 0, 0, h / 3}; Point(3) = {2, 0, 0, h};
Point(4) = {2, 1, 0, h}; Point(5) = {1, 1, 0, h / 3}; Point(6) = {0, 1, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {3, 4}; Line(4) = {4, 5}; Line(5) = {5, 6}; Line(6) = {6, 1}; Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};

Physical Surface("soft") = {1}; Physical Surface("hard") = {2};
Physical Curve("grain_boundary") = {7};
Physical Curve("bottom") = {1, 2}; Physical Curve("top") = {4, 5}; Physical Curve("left") = {6}; Physical Curve("right") = {3};
