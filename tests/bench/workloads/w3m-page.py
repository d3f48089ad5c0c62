"""Prints a page of 300 large tables for w3m to lay out."""
import random

random.seed(1)
WORDS = "memory heap page fault collect grow threshold belt region card root mark sweep".split()

print("<html><body>")
for table in range(300):
    print(f"<h2>Table {table}</h2><table border=1>")
    for row in range(100):
        cells = (f"<td><a href='/p{row}'>{random.choice(WORDS)}</a> "
                 f"{' '.join(random.choices(WORDS, k=4))}</td>" for _ in range(5))
        print("<tr>" + "".join(cells) + "</tr>")
    print("</table>")
