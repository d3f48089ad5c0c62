// Crosses random curves, and cuts and measures them. Almost nothing stays live.
srand(1);

path scribble() {
  guide g;
  for (int i = 0; i < 8; ++i)
    g = g..(100 * unitrand(), 100 * unitrand());
  return g;
}

real total = 0;
for (int i = 0; i < 2200; ++i) {
  path a = scribble(), b = scribble();
  total += intersections(a, b).length + arclength(subpath(a, 1, 3));
}
write(round(total));
