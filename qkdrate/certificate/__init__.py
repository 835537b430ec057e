"""Certificates: the numbers behind a bound, in a file, and their check in ball arithmetic."""

from qkdrate.certificate.archive import CertificateError
from qkdrate.certificate.file import (
    Certificate,
    read_certificate,
    write_certificate,
)
from qkdrate.certificate.verify import Verdict, verify_certificate

__all__ = [
    "Certificate",
    "CertificateError",
    "Verdict",
    "read_certificate",
    "verify_certificate",
    "write_certificate",
]
