"""Every worker must collect the same names, so no test is named by a file's content."""


def pytest_make_parametrize_id(val, argname):
    """A content may hold the time, as gzip, zip and NetworkX's comments do."""
    is_content = isinstance(val, bytes) or (isinstance(val, str) and "\n" in val)
    return argname if is_content else None
