// Half of a disc of radius 100 around a crack along x < 0. The tip is a keyhole of radius 1e-5.
// 12 quadrilaterals around, and 8 to each tenfold of the radius.
hole = 1e-5; rim = 100; rings = 56;
Point(1) = {0, 0, 0};
Point(2) = {hole, 0, 0}; Point(3) = {0, hole, 0}; Point(4) = {-hole, 0, 0};
Point(5) = {rim, 0, 0}; Point(6) = {0, rim, 0}; Point(7) = {-rim, 0, 0};
Geometry.AutoCoherence = 0;
Line(1) = {2, 5}; Line(2) = {3, 6}; Line(3) = {4, 7};
Circle(4) = {2, 1, 3}; Circle(5) = {3, 1, 4}; Circle(6) = {5, 1, 6}; Circle(7) = {6, 1, 7};
Curve Loop(1) = {1, 6, -2, -4}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 7, -3, -5}; Plane Surface(2) = {2};
Transfinite Curve{1:3} = rings + 1 Using Progression (rim / hole)^(1 / rings); Transfinite Curve{4:7} = 7;
Transfinite Surface{1, 2}; Recombine Surface{1, 2};

Physical Surface("body") = {1, 2};
Physical Curve("ligament") = {1}; Physical Curve("rim") = {6, 7};
