"""The tests that may catch a mutant, because they hold no result that qkdrate computed.

They compare with mode operators, explicit attacks, closed forms, published values, or another
spelling of the same system. A stored result would catch any change, and show nothing about which
value is right. So tests/released, the manual's examples and each file's `expect` do not count.
"""

from pathlib import Path

PATTERNS = (
    "tests/witness/**/test_*.py",
    "tests/model/**/test_*.py",
    "tests/attacks/**/test_*.py",
    "tests/combinations/test_*.py",
    "tests/protocol/test_overstatements.py",
    "tests/study/test_real_links.py",
    "tests/protocol/key/test_flips.py",
    "tests/protocol/evidence/test_events.py",
    "tests/protocol/key/test_device_form.py",
    "tests/protocol/key/test_operator_form.py",
    "tests/protocol/devices/test_flag_program.py",
    "tests/protocol/devices/test_sources.py",
)
#: Tests in those files that do hold a figure of ours.
EXCEPT = ("test_a_gram_matrix_is_as_good_as_kets",)


def files(root: Path) -> list[str]:
    paths = (path for pattern in PATTERNS for path in sorted(root.glob(pattern)))
    return [path.relative_to(root).as_posix() for path in paths]
