import re

import pytest

import neurodyn as nd


@pytest.mark.parametrize("page", ["README.md", "docs/preprocessing.md"])
def test_the_first_python_example_runs(page, project, tmp_path, monkeypatch):
    code = re.search(r"```python\n(.*?)```", (project / page).read_text("utf-8"), re.DOTALL)[1]
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code.replace("sample_data", (project / "sample_data").as_posix()), names)
    assert names["activity"].dims == ("trial", "channel", "band", "time")


def test_every_link_leads_to_a_file_and_a_heading(project):
    for page in [
        project / "README.md",
        *project.glob("docs/**/*.md"),
        *project.glob("sample_data/*.md"),
    ]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings
                ]
                assert anchor in slugs, f"{page.name}: {name}#{anchor}"


def test_every_function_that_the_manual_names_is_public(project):
    for page in [project / "README.md", *project.glob("docs/**/*.md")]:
        for name in set(re.findall(r"\bnd\.(\w+)", page.read_text("utf-8"))):
            assert name in nd.__all__, f"{page.name}: nd.{name}"
