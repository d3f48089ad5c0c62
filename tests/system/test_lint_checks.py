"""The project's own lint checks fail where they should."""
import pytest

from runner import includes, links

pytestmark = pytest.mark.plain


def tree(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root.resolve()


@pytest.mark.parametrize("source, target, allowed", [
    ("libclient/heap/a.c", "libclient/advice/b.h", True),
    ("libclient/heap/a.c", "libclient/recording/b.h", False),
    ("libclient/heap/a.c", "libclient/collectors/copying/b.h", False),
    ("libclient/system/a.h", "libclient/protocol/b.h", False),
    ("libclient/adapters/libgc/a.c", "daemon/core/b.h", False),
    ("daemon/server/a.c", "daemon/model/b.h", True),
    ("daemon/server/a.c", "daemon/balance/b.h", False),
    ("daemon/balance/a.c", "libclient/advice/b.h", False),
    ("daemon/model/a.c", "daemon/b.h", False),
    ("daemon/main.c", "daemon/sensors/b.h", True),
])
def test_layers(tmp_path, source, target, allowed):
    root = tree(tmp_path, {source: f'#include "{target.split("/", 1)[1]}"\n', target: ""})
    found = includes.problems(root)
    assert found == [] if allowed else len(found) == 1 and f"{source} includes {target}" in found[0]


def test_a_relative_path_does_not_hide_a_layer(tmp_path):
    root = tree(tmp_path, {"libclient/system/a.c": '#include "../heap/b.h"\n', "libclient/heap/b.h": ""})
    assert "may not include libclient/heap" in includes.problems(root)[0]


def test_a_new_folder_needs_a_layer(tmp_path):
    root = tree(tmp_path, {"libclient/misc/a.c": ""})
    assert includes.problems(root) == ["libclient/misc/a.c: its folder is in no layer"]


def test_a_circle_through_source_files_is_found(tmp_path):
    files = {"libclient/heap/a.h": "", "libclient/heap/b.h": "", "libclient/heap/c.h": '#include "a.h"\n',
             "libclient/heap/a.c": '#include "heap/a.h"\n#include "heap/b.h"\n'}
    assert includes.problems(tree(tmp_path, files)) == []
    (found,) = includes.problems(tree(tmp_path, {"libclient/heap/b.c": '#include "heap/c.h"\n'}))
    assert found.startswith("include circle") and "libclient/heap/a -> libclient/heap/b" in found


@pytest.mark.parametrize("text, good", [
    ("[a](docs/guide/a.md#the-run-command) `docs/guide/*.md` [b](https://example.org/x)", True),
    ("[a](docs/a.md)", False), ("[a](docs/guide/a.md#gone)", False), ("`docs/gone.md`", False)])
def test_links(tmp_path, text, good):
    root = tree(tmp_path, {"README.md": text, "docs/guide/a.md": "# The `run` command\n"})
    assert len(links.problems(root)) == (0 if good else 1)
