// A slice of a wire of radius 1 along z, 0.3 long, in tetrahedra.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 0.3, 1};
MeshSize{PointsOf{Volume{1};}} = 0.25;

Physical Volume("wire") = {1};
Physical Surface("top") = {2}; Physical Surface("bottom") = {3};
