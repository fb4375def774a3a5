"""A package's modules as the subcommands of one script."""

import ast
import importlib
import sys
from pathlib import Path


def dispatch(package):
    folder, script = Path(__file__).with_name(package), Path(sys.argv[0]).name
    texts = {path.stem: path.read_text(encoding="utf-8") for path in sorted(folder.glob("*.py"))}
    # Read and not imported, since a module may need a peer that is not installed.
    summaries = {name: ast.get_docstring(ast.parse(text)).splitlines()[0] for name, text in texts.items()}
    names = [name for name, text in texts.items() if "\ndef main(" in text]
    if (name := sys.argv[1] if len(sys.argv) > 1 else "") not in names:
        print(f"usage: scripts/{script} NAME [OPTIONS]\n\n{summaries['__init__']}\n")
        print(*(f"  {each:10} {summaries[each]}" for each in names), sep="\n")
        sys.exit(0 if name in ("-h", "--help") else 2)
    sys.argv[:2] = [f"{script} {name}"]
    importlib.import_module(f"{package}.{name}").main()
