import shutil
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import ROOT
from validation.manual import markdown, write_key_figure, write_table
from validation.tables import KeyFigure, Target, score_cell
from volsim.analysis.comparison.ranking import Score

PAGE = "| what | result | method |\n|---|---|---|\n| Size (cm) | {} | ruler |\n\n<!-- sizes -->\n{}<!-- end -->\n"


@pytest.mark.thorough
def test_a_target_is_printed_and_only_the_table_and_the_key_figure_are_written(tmp_path, capsys):
    from validation.__main__ import run

    def sizes():
        yield ["name", "size"]
        yield Target("size of a", "3", "at most 2", met=False)
        yield ["a", "3"]
        yield KeyFigure("Size (cm)", "3")

    page = tmp_path / "page.md"
    page.write_text(PAGE.format("old", "old\n"))
    run(sizes, tmp_path)
    assert page.read_text() == PAGE.format("3", "\n| name | size |\n|---|---|\n| a | 3 |\n\n")
    assert "MISSED  size of a: measured 3, target at most 2" in capsys.readouterr().out


@pytest.mark.thorough
def test_every_check_has_one_place_in_the_manual(tmp_path):
    from validation.__main__ import CHECKS

    manual = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    for check in CHECKS:
        write_table(manual, check.__name__, "REWRITTEN")
    assert sum(page.read_text().count("REWRITTEN") for page in manual.glob("*.md")) == len(CHECKS)


def test_writers_of_one_page_keep_each_others_tables(tmp_path):
    names, page = [f"check_{number}" for number in range(40)], tmp_path / "page.md"
    page.write_text("".join(f"<!-- {name} -->\n<!-- end -->\n" for name in names))
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda name: write_table(tmp_path, name, markdown([[name]])), names))
    assert all(f"| {name} |" in page.read_text() for name in names)


def test_a_result_with_no_place_in_the_manual_is_an_error(tmp_path):
    with pytest.raises(LookupError, match="has 0"):
        write_key_figure(tmp_path, KeyFigure("Size", "3"))


def test_only_a_member_of_the_confidence_set_gets_a_star():
    scores = Score(value=1, mcs_p=0.5), Score(value=1, mcs_p=0.01), Score(value=1), Score()
    assert [score_cell(score, 2) for score in scores] == ["2.00*", "2.00", "2.00", "infinite"]
