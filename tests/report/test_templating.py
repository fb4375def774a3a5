import json

import jinja2
import pytest

from stars_cli.report import templating


@pytest.fixture
def afresh(tmp_path, monkeypatch):
    """Renders a page as a new process would, and says whether it had to be compiled."""
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    compiled, compile_source = [], jinja2.Environment.compile
    monkeypatch.setattr(
        jinja2.Environment, "compile", lambda *arguments: compiled.append(1) or compile_source(*arguments)
    )

    def render(source):
        compiled.clear()
        monkeypatch.setattr(templating, "asset", lambda name: source)
        return templating.template.__wrapped__("page.html").render(name="<b>"), bool(compiled)

    return render


def test_a_template_is_compiled_once_until_it_changes_or_its_file_is_damaged(afresh, tmp_path):
    assert afresh("a {{ name }}") == ("a &lt;b&gt;", True)
    assert afresh("a {{ name }}") == ("a &lt;b&gt;", False)
    (file,) = (tmp_path / "cache").rglob("*.template")
    file.write_bytes(file.read_bytes()[:-9])
    assert afresh("a {{ name }}") == ("a &lt;b&gt;", True)
    assert afresh("b {{ name }}") == ("b &lt;b&gt;", True)


@pytest.mark.parametrize("name", ["</script><!--", "λ\u2028\x00\r", "not Unicode: \udce9</script>"])
def test_embedded_data_keeps_any_name_and_cannot_end_its_element(name):
    data = {"names": [name], "values": [0.1, -2e-300, None, 3]}
    text = templating.embedded(data).encode().decode()
    assert json.loads(text) == data
    assert not set(text) & set("<\x00\r")
