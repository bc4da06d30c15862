from collections import Counter


def pytest_terminal_summary(terminalreporter):
    """End with the count of each verdict."""
    counts = Counter(
        dict(report.user_properties).get("verdict", "wrong")
        for outcome in ("passed", "failed")
        for report in terminalreporter.stats.get(outcome, [])
        if "test_cells.py::test_cell[" in report.nodeid
    )
    if counts:
        parts = ", ".join(f"{counts[name]} {name}" for name in ("right", "warned", "refused", "wrong"))
        terminalreporter.write_line(f"Against the truth, {counts.total()} cells: {parts}")
