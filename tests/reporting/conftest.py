from tests.walk_fixtures import chains, comparison, eager, fit, no_report, out, reported, saved  # noqa: F401
