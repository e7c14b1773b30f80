"""`sgfem example`: list the example cases, or write one with its mesh."""

import re
import shlex
from argparse import Namespace
from pathlib import Path

from sgfem import checks
from sgfem.cli.console import Console, table
from sgfem.cli.folder import require_writable, writing_in
from sgfem.errors import InputError
from sgfem.files import replacing


def _cases() -> dict[str, Path]:
    """A wheel has its own copy of examples/ and meshes/; an editable install uses the repository's."""
    here = Path(__file__).resolve().parent
    root = here / "shipped" if (here / "shipped").is_dir() else here.parents[1]
    return {path.stem: path for path in sorted((root / "examples").glob("*.toml"))}


def _files(case: Path) -> dict[str, bytes]:
    """Return the case and the files that it names, rewritten to lie side by side."""
    text, files = case.read_text(encoding="utf-8"), {}
    for name in re.findall(r'\bfile = "(.+?)"', text):
        files[Path(name).name] = (case.parent / name).read_bytes()
        text = text.replace(f'"{name}"', f'"{Path(name).name}"')
    return {case.name: text.encode(), **files}


def command(options: Namespace, console: Console) -> int:
    cases, out = _cases(), options.out
    if options.name is None:
        first_lines = (path.read_text("utf-8").partition("\n")[0] for path in cases.values())
        titles = {name: line.lstrip("# ") for name, line in zip(cases, first_lines, strict=True)}
        console.report({"examples": titles}, table(titles.items()), "Write one with: sgfem example NAME")
        return 0
    if (name := options.name.removesuffix(".toml")) not in cases:
        raise InputError(f"there is no example {name!r}. {checks.suggestion(name, cases)}")
    files = {out / file: content for file, content in _files(cases[name]).items()}
    for path, content in files.items():
        if path.exists() and (path.is_dir() or path.read_bytes() != content):
            raise InputError(f"{path} exists and differs from the example: move it, or give another --out")
    require_writable(out)
    with writing_in(out):
        for path, content in files.items():
            with replacing(path) as draft:
                draft.write_bytes(content)
    onward = f"Run it with: sgfem run {shlex.quote(str(out / cases[name].name))}"
    console.report({"files": list(files)}, f"Wrote {', '.join(map(str, files))}", onward)
    return 0
