"""Certificates: the numbers behind a bound, in a file, and their check in ball arithmetic."""

from qkdrate.certificate.archive import CertificateError
from qkdrate.certificate.file import (
    Certificate,
    read_certificate,
    write_certificate,
)
from qkdrate.certificate.plan import Plan, read_plan, write_plan
from qkdrate.certificate.verify import Verdict, verify_certificate, verify_plan

__all__ = [
    "Certificate",
    "CertificateError",
    "Plan",
    "Verdict",
    "read_certificate",
    "read_plan",
    "verify_certificate",
    "verify_plan",
    "write_certificate",
    "write_plan",
]
