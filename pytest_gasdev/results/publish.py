"""From journals to every report but the Allure page."""

from collections.abc import Sequence
from pathlib import Path

from pytest_gasdev.errors import GasdevError
from pytest_gasdev.results.allure_results import write_allure_results
from pytest_gasdev.results.certificate import certificate_html
from pytest_gasdev.results.journal import read_journal
from pytest_gasdev.results.junit import junit_xml
from pytest_gasdev.results.pages import report_html
from pytest_gasdev.results.record import Record, build_record
from pytest_gasdev.results.stored import RECORD_NAME

EXIT_PASS = 0
EXIT_FAIL = 1
EXIT_INCOMPLETE = 3
# Not 0: a pipeline that accepts waived failures has to say so.
EXIT_WAIVED = 4


def publish(folders: Sequence[Path], allure_dir: Path | None) -> list[Record]:
    """Write each run folder's reports, and add the runs to `allure_dir`. One record a folder.

    A damaged journal raises InputError, and a report that cannot be written GasdevError.
    """
    records = []
    try:
        for folder in folders:
            record = build_record(read_journal(folder))
            _replace(folder / RECORD_NAME, record.model_dump_json(indent=1) + "\n")
            _replace(folder / "junit.xml", junit_xml(record))
            _replace(folder / "report.html", report_html(record))
            _replace(folder / "certificate.html", certificate_html(record))
            records.append(record)
        if allure_dir is not None and records:
            write_allure_results(records, allure_dir)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        raise GasdevError(f"{place}cannot write the reports: {error.strerror}") from None
    return records


def exit_code(records: Sequence[Record]) -> int:
    codes = {_own_code(record) for record in records} or {EXIT_INCOMPLETE}
    return min(codes, key=(EXIT_FAIL, EXIT_INCOMPLETE, EXIT_WAIVED, EXIT_PASS).index)


def _own_code(record: Record) -> int:
    if record.verdict == "FAIL":
        return EXIT_WAIVED if record.all_failures_waived and not record.gaps else EXIT_FAIL
    return EXIT_PASS if record.verdict == "PASS" else EXIT_INCOMPLETE


def _replace(path: Path, text: str) -> None:
    """Whoever watches the folder sees a whole file or none."""
    draft = path.with_name(f"{path.name}.part")
    try:
        draft.write_bytes(text.encode("utf-8"))
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
