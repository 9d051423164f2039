// A quarter of the section of Simo's round bar, in mm. Its radius tapers to 0.982 of 6.413 at the middle, y = 0.
// 4 quadrilaterals across and 16 along, which are shortest at the neck.
radius = 6.413; length = 26.667;
Point(1) = {0, 0, 0}; Point(2) = {0.982 * radius, 0, 0}; Point(3) = {radius, length, 0}; Point(4) = {0, length, 0};
Line(1) = {1, 2}; Line(2) = {2, 3}; Line(3) = {4, 3}; Line(4) = {1, 4};
Curve Loop(1) = {1, 2, -3, -4}; Plane Surface(1) = {1};
Transfinite Curve{1, 3} = 5; Transfinite Curve{2, 4} = 17 Using Progression 1.22;
Transfinite Surface{1}; Recombine Surface{1};

Physical Surface("bar") = {1};
Physical Curve("middle") = {1}; Physical Curve("end") = {3};
