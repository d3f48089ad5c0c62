"""Finds links and paths that lead nowhere in the manual. Run alone: python3 -m runner.links [ROOT]"""
import re
import sys
from pathlib import Path

from harness import SOURCE

FOLDERS = ("bpf", "daemon", "docs", "include", "libclient", "packaging", "tests")


def prose(page: Path) -> str:
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors(page: Path) -> set[str]:
    headings = re.findall(r"^#+ (.*)$", prose(page), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def problems(root: Path) -> list[str]:
    found = []
    for page in [root / "README.md", *sorted(root.glob("docs/**/*.md"))]:
        text, name = prose(page), page.relative_to(root)
        for link in re.findall(r"\]\((?!\w+:)([^)\s]+)\)", text):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                found.append(f"{name}: the link to {link} leads nowhere")
        for path in re.findall(rf"`((?:{'|'.join(FOLDERS)})/[a-z0-9_./*-]*)`", text):
            if not any(root.glob(path.rstrip("/"))):
                found.append(f"{name}: {path} does not exist")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(problems(Path(sys.argv[1]).resolve() if sys.argv[1:] else SOURCE)) or 0)
