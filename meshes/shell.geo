// A quarter ring of radii 1 and 2: a hollow sphere if axisymmetric, a thick cylinder in plane strain.
Point(1) = {0, 0, 0}; Point(2) = {1, 0, 0}; Point(3) = {2, 0, 0}; Point(4) = {0, 2, 0}; Point(5) = {0, 1, 0};
Line(1) = {2, 3}; Circle(2) = {3, 1, 4}; Line(3) = {5, 4}; Circle(4) = {2, 1, 5};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 17 Using Progression 1.05; Transfinite Curve{2, 4} = 25;
Transfinite Surface{1}; Recombine Surface{1};

Physical Surface("shell") = {1};
Physical Curve("bottom") = {1}; Physical Curve("outer") = {2}; Physical Curve("left") = {3}; Physical Curve("inner") = {4};
