"""The station's key, and signatures by it: ECDSA on P-256, of SHA-256 digests, in DER."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

_OF_A_DIGEST = ec.ECDSA(utils.Prehashed(hashes.SHA256()))
_PUBLIC = serialization.PublicFormat.SubjectPublicKeyInfo


@dataclass(frozen=True, eq=False)
class PublicKey:
    _key: ec.EllipticCurvePublicKey

    @classmethod
    def from_pem(cls, pem: str) -> "PublicKey":
        """Raises ValueError."""
        try:
            key = serialization.load_pem_public_key(pem.encode())
        except UnsupportedAlgorithm as error:
            raise ValueError(error) from None
        if not isinstance(key, ec.EllipticCurvePublicKey) or key.curve.name != ec.SECP256R1.name:
            raise ValueError("the key is not on the curve P-256")
        return cls(key)

    @property
    def pem(self) -> str:
        return self._key.public_bytes(serialization.Encoding.PEM, _PUBLIC).decode()

    @cached_property
    def fingerprint(self) -> str:
        """The SHA-256 of its DER form, as `openssl pkey -pubin -outform DER | sha256sum` gives."""
        der = self._key.public_bytes(serialization.Encoding.DER, _PUBLIC)
        return hashlib.sha256(der).hexdigest()

    @property
    def id(self) -> str:
        """The start of the fingerprint, by which entries name the key."""
        return self.fingerprint[:16]

    def has_signed(self, digest: bytes, signature: bytes) -> bool:
        try:
            self._key.verify(signature, digest, _OF_A_DIGEST)
        except InvalidSignature:
            return False
        return True


@dataclass(frozen=True, eq=False)
class PrivateKey:
    _key: ec.EllipticCurvePrivateKey

    @classmethod
    def new(cls) -> "PrivateKey":
        return cls(ec.generate_private_key(ec.SECP256R1()))

    @classmethod
    def from_pem(cls, pem: bytes) -> "PrivateKey":
        """Raises ValueError."""
        try:
            key = serialization.load_pem_private_key(pem, password=None)
        except (TypeError, UnsupportedAlgorithm) as error:
            raise ValueError(error) from None
        if not isinstance(key, ec.EllipticCurvePrivateKey) or key.curve.name != ec.SECP256R1.name:
            raise ValueError("the key is not on the curve P-256")
        return cls(key)

    def to_pem(self) -> bytes:
        form = serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8
        return self._key.private_bytes(*form, serialization.NoEncryption())

    @cached_property
    def public(self) -> PublicKey:
        return PublicKey(self._key.public_key())

    def sign(self, digest: bytes) -> bytes:
        return self._key.sign(digest, _OF_A_DIGEST)
