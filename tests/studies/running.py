from sounder_ctl.studies._frame import Workplace, flattened, load_study


def study(name, **settings):
    """A study's figures under the keys that `--json` gives them."""
    chosen = load_study(name)
    result = chosen.run(chosen.settings.parse(settings, name), Workplace())
    tables = {title: [flattened(row) for row in rows] for title, rows in result.tables.items()}
    return flattened(result.summary) | tables


def row_of(rows, **wanted):
    (row,) = (row for row in rows if wanted.items() <= row.items())
    return row
