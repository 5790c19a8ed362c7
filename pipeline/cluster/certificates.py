"""A private authority and a certificate for each part of a cluster, by which the parts know each other."""

from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from pipeline.errors import InputError

ROLES = ("scheduler", "worker", "client")
_AUTHORITY = "authority"


def role_files(folder: Path, role: str) -> tuple[Path, Path]:
    """The authority's certificate, and the role's own with its key."""
    return folder / "ca.pem", folder / f"{role}.pem"


def write_certificates(folder: Path, days: int, force: bool = False) -> None:
    """The authority's key is thrown away, so nobody can issue another."""
    taken = [path for role in ROLES for path in role_files(folder, role) if path.exists()]
    if taken and not force:
        raise InputError(
            f"{taken[0]} exists, and a cluster may be using it; expected a new folder, or --force"
        )
    keys = {name: ec.generate_private_key(ec.SECP256R1()) for name in (_AUTHORITY, *ROLES)}
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    for role in ROLES:
        authority, own = role_files(folder, role)
        key = keys[role].private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
        own.unlink(missing_ok=True)
        own.touch(mode=0o600)
        own.write_bytes(key + _certificate(role, keys, days))
    authority.write_bytes(_certificate(_AUTHORITY, keys, days))


def _certificate(name: str, keys: dict[str, ec.EllipticCurvePrivateKey], days: int) -> bytes:
    now, public, signer = datetime.now(UTC), keys[name].public_key(), keys[_AUTHORITY]
    issues = name == _AUTHORITY
    usage = x509.KeyUsage(True, False, False, False, False, issues, issues, False, False)
    signed_by = x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key())
    certificate = (
        x509.CertificateBuilder()
        .subject_name(x509.Name.from_rfc4514_string(f"CN=gmxb {name}"))
        .issuer_name(x509.Name.from_rfc4514_string(f"CN=gmxb {_AUTHORITY}"))
        .public_key(public)
        .serial_number(x509.random_serial_number())
        .not_valid_before(now - timedelta(hours=1))
        .not_valid_after(now + timedelta(days=days))
        .add_extension(x509.BasicConstraints(ca=issues, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(signed_by, critical=False)
        .sign(signer, hashes.SHA256())
    )
    return certificate.public_bytes(Encoding.PEM)
