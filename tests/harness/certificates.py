"""Certificates that the sandbox does not issue."""

import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from .sandbox import Sandbox


def issue(sandbox: Sandbox, host: str, days_left: int) -> tuple[bytes, bytes]:
    """A certificate from the sandbox's web CA and its key, as PEM."""
    authority = x509.load_pem_x509_certificate(sandbox.web_ca.read_bytes())
    signer = serialization.load_pem_private_key(sandbox.web_ca.with_suffix(".key").read_bytes(), None)
    assert isinstance(signer, ec.EllipticCurvePrivateKey)
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    certificate = (
        x509.CertificateBuilder()
        .subject_name(x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, host)]))
        .issuer_name(authority.subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(days=90))
        .not_valid_after(now + timedelta(days=days_left))
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(host)]), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False)
        .sign(signer, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    plain = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem), plain


def self_signed(folder: Path, host: str, *extensions: str) -> tuple[Path, Path]:
    """As `openssl req -x509` makes it, which marks it as a CA."""
    line = f"openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={host}".split()
    line += [f"-addext={extension}" for extension in (f"subjectAltName=DNS:{host}", *extensions)]
    certificate, key = folder / f"{host}.crt", folder / f"{host}.key"
    subprocess.run([*line, f"-out={certificate}", f"-keyout={key}"], check=True, capture_output=True)
    return certificate, key
