"""What the manual and the notebooks show is what the product does."""

import ast
import doctest
import io
import json
import re
import shlex
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir, redirect_stdout
from functools import cache
from pathlib import Path
from unittest.mock import patch

import pytest
import typer

import qubo_pp
from qubo_pp import hookspecs
from qubo_pp.cli import app, main

ROOT = Path(__file__).parent.parent
PAGES = {
    str(path.relative_to(ROOT)): path.read_text(encoding="utf-8")
    for pattern in ("*.md", "docs/*.md", "plugins/*/README.md")
    for path in sorted(ROOT.glob(pattern))
}
# The plugins have tests of their own.
MANUAL = [page for page in PAGES if not page.startswith("plugins")]
NOTEBOOKS = sorted(path.name for path in ROOT.glob("examples/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page], re.DOTALL)


def pages_with(language):
    return [page for page in MANUAL if blocks(page, language)]


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A folder with the example files, in which the examples may write."""
    folder = tmp_path_factory.mktemp("checkout")
    for name in ("networks", "examples"):
        shutil.copytree(ROOT / name, folder / name)
    return folder


@cache  # several pages show the same command
def output_and_exit_code(command):
    # Worker processes take seconds to start, and have tests of their own.
    threads = patch("loky.ProcessPoolExecutor", lambda count, **_: ThreadPoolExecutor(count))
    arguments = patch.object(sys, "argv", shlex.split(command))
    output = io.StringIO()
    with threads, arguments, redirect_stdout(output), pytest.raises(SystemExit) as stop:
        main()
    return output.getvalue(), stop.value.code


@pytest.mark.parametrize("page", pages_with("console"))
def test_commands_print_what_is_shown(page, checkout):
    """`...` stands for any text. A command must succeed, unless `echo $?` shows its exit code."""
    session, exit_code = "".join(blocks(page, "console")), 0
    for command, shown in re.findall(r"^\$ (.*)\n((?:(?!\$ ).*\n)*)", session, re.MULTILINE):
        if command == "echo $?":
            printed, exit_code = f"{exit_code}\n", 0
        elif command.startswith("cat "):
            printed = (checkout / command.removeprefix("cat ")).read_text(encoding="utf-8")
        else:
            assert exit_code == 0
            with chdir(checkout):
                printed, exit_code = output_and_exit_code(command)
        is_true = doctest.OutputChecker().check_output(shown, printed, doctest.ELLIPSIS)
        assert is_true, f"{command} prints:\n{printed}"
    assert exit_code == 0


def test_every_page_for_planners_opens_with_a_task_and_its_output():
    table = PAGES["README.md"].partition("| For planners |")[2].partition("\n\n")[0]
    pages = re.findall(r"\]\((docs/.*?)\)", table)
    assert len(pages) > 10
    for page in pages:
        assert re.search("```(console|pycon)", PAGES[page].partition("\n## ")[0]), page


def test_commands_that_show_no_output_have_valid_flags():
    commands = re.findall(r"^    qubo-pp (\w+)(.*)$", "".join(PAGES.values()), re.MULTILINE)
    assert len(commands) > 10
    known = typer.main.get_command(app).commands
    for name, arguments in commands:
        known[name].make_context(name, shlex.split(arguments))


@pytest.mark.parametrize("page", pages_with("python"))
def test_python_examples_run(page, checkout):
    with chdir(checkout):
        exec(compile("\n".join(blocks(page, "python")), page, "exec"), {"__name__": "example"})


@pytest.mark.parametrize("page", pages_with("pycon"))
def test_python_sessions_print_what_is_shown(page, checkout):
    session = doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), {}, page, page, 0)
    with chdir(checkout):
        assert doctest.DocTestRunner(verbose=False).run(session).failed == 0


@pytest.mark.parametrize("notebook", NOTEBOOKS)
def test_notebooks_run_and_their_results_display_themselves(notebook, checkout):
    cells = json.loads((ROOT / "examples" / notebook).read_text(encoding="utf-8"))["cells"]
    names, views = {"__name__": "example"}, []
    with chdir(checkout / "examples"):
        for cell in (cell for cell in cells if cell["cell_type"] == "code"):
            code = ast.parse("".join(cell["source"]))
            last = code.body.pop() if isinstance(code.body[-1], ast.Expr) else None
            exec(compile(code, cell["id"], "exec"), names)
            shown = last and eval(compile(ast.Expression(last.value), cell["id"], "eval"), names)
            if shown is not None:
                views.append(shown._repr_html_())
    assert len(views) >= 5
    assert all(view.lstrip().startswith("<div") for view in views)


def test_every_hook_has_a_section_with_an_example():
    hooks = [name for name, value in vars(hookspecs).items() if hasattr(value, "qubo_pp_spec")]
    assert hooks
    for hook in hooks:
        assert f"## `{hook}`" in PAGES["docs/plugins.md"]
        assert f"def {hook}(" in "".join(blocks("docs/plugins.md", "python"))


def test_every_public_name_is_in_the_reference():
    listed = set(re.findall(r"^::: qubo_pp\.(\w+)$", PAGES["docs/reference.md"], re.MULTILINE))
    assert set(qubo_pp.__all__) - listed == {"QuboPPError"}  # it is listed under `errors`


def test_every_key_of_a_result_and_column_of_its_order_is_described(tmp_path):
    result = qubo_pp.reconfigure(ROOT / "networks" / "ladder.json", prove=False)
    result.write_switching_order(order := tmp_path / "order.csv")
    columns = order.read_text(encoding="utf-8-sig").splitlines()[0].split(",")
    described = set(re.findall(r"`(\w+)`", PAGES["docs/fields.md"]))
    assert {*result.to_dict(), *columns, *qubo_pp.Status} - described == set()
