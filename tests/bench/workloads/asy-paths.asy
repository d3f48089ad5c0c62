// Keeps a search tree of curves, and replaces some of them round after round.
struct node {
  int key;
  path curve;
  string label;
  node left, right;
}

int seed = 1;
int next(int bound) {
  seed = (seed * 1103515245 + 12345) % 2147483648;
  return quotient(seed, 64) % bound;
}

path wave(int key) {
  guide g;
  for (int i = 0; i < 6; ++i)
    g = g..(i, (key + i * i) % 7);
  return g;
}

node insert(node tree, int key) {
  node made = new node;
  if (tree == null || key == tree.key) {
    made.key = key;
    made.curve = shift(key, 0) * wave(key);
    made.label = "curve " + (string) key;
  } else {
    made.key = tree.key;
    made.curve = tree.curve;
    made.label = tree.label;
  }
  if (tree != null) {
    made.left = key < tree.key ? insert(tree.left, key) : tree.left;
    made.right = key > tree.key ? insert(tree.right, key) : tree.right;
  }
  return made;
}

int total(node tree) {
  if (tree == null)
    return 0;
  return round(point(tree.curve, 2.5).y * 100) + length(tree.label) + total(tree.left) +
         total(tree.right);
}

node root = null;
for (int round = 0; round < 6; ++round) {
  for (int i = 0; i < 12000; ++i)
    root = insert(root, next(30000));
  write(total(root));
}
