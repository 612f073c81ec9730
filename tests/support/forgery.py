"""Edits a ledger or a package as one who has read the manual would, and mends every hash."""

import base64
import hashlib
import json
import math
import sqlite3
import zipfile
from contextlib import closing, contextmanager

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, utils

from tests.support.commands import WHO, command
from tests.support.history import imported
from tests.support.stations import DATA, StationFile

DAY = "2026-01-31"


def corrected_station(folder):
    """A sum of an orifice and a counter in a half-hour zone, over a month's end.

    Its flow turns round, a transmitter fails, and a plate is corrected.
    """
    file, rows, count = StationFile(folder, DATA / "ledger_format_2_corrected"), [], 10**6
    for n in range(26):
        flow = math.cos(n / 4)
        count += round(20_000 * flow)
        own = {"PT-1": 30 + n / 50, "TT-1": "" if n == 9 else 12 + flow, "PDT-1": 25 * flow}
        rows.append(own | {"FQ-2": count})
    imported(file, rows, step=1200, start="2026-01-31T22:10+05:30")
    right = folder / "right.toml"
    right.write_text(file.path.read_text().replace("51 mm", "52 mm"))
    span = "--from", "2026-02-01T01:20", "--to", "2026-02-01T04:00"
    command("correct", file.path, right, *span, "--apply", *WHO)
    return file


def new_key():
    return ec.generate_private_key(ec.SECP256R1())


def key_in(folder):
    return serialization.load_pem_private_key((folder / "station.key").read_bytes(), None)


def _public(key, encoding):
    return key.public_key().public_bytes(encoding, serialization.PublicFormat.SubjectPublicKeyInfo)


def _id(key):
    return hashlib.sha256(_public(key, serialization.Encoding.DER)).hexdigest()[:16]


def _pem(key):
    return _public(key, serialization.Encoding.PEM).decode()


def _signed(key, digest):
    return key.sign(digest, ec.ECDSA(utils.Prehashed(hashes.SHA256())))


def _seal(*parts):
    return hashlib.sha256(b"".join(len(p).to_bytes(8, "little") + p for p in parts)).digest()


def _compact(value):
    return json.dumps(value, separators=(",", ":"))


def leaves(value, path=()):
    """The path of each number, text and flag in some JSON."""
    if not isinstance(value, dict | list):
        yield path
        return
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield from leaves(inner, (*path, key))


def at(value, path):
    for key in path:
        value = value[key]
    return value


def other(value):
    """A value of the same type, and a number only a little different."""
    match value:
        case bool():
            return not value
        case int():
            return value + 1
        case float():
            return value * 1.001 or 0.01
        case bytes():
            return value[:-1] + bytes([value[-1] ^ 1]) if value else b"x"
        case str():
            return value[:-1] + ("1" if value.endswith("0") else "0")
    return "x"


def change(value, path):
    at(value, path[:-1])[path[-1]] = other(at(value, path))


@contextmanager
def forged_ledger(folder, key):
    """Gives its tables as lists of rows, with JSON parsed. Without a key, signatures are kept."""
    parsed = {"head": "fields", "journal": "body", "segments": "origin", "frames": None}
    with closing(sqlite3.connect(folder / "ledger.sqlite")) as connection, connection:
        connection.row_factory = sqlite3.Row
        tables = {
            table: [
                {name: json.loads(row[name]) if name == column else row[name] for name in dict(row)}
                for row in connection.execute(f"SELECT * FROM {table} ORDER BY rowid")
            ]
            for table, column in parsed.items()
        }
        yield tables
        _mend(tables, key)
        if key:
            connection.execute("REPLACE INTO keys VALUES (?, ?)", [_id(key), _pem(key)])
        for table, rows in tables.items():
            connection.execute(f"DELETE FROM {table}")
            insert = f"REPLACE INTO {table} VALUES ({', '.join('?' * len(rows[0]))})"
            connection.executemany(insert, [list(row.values()) for row in rows])


def _mend(tables, key):
    digests, digest = {0: ""}, tables["segments"][0]["digest_before"]
    segments = {row["cycle"]: row for row in tables["segments"]}
    for row in segments.values():
        row["origin"] = json.dumps(row["origin"])
    for frame in tables["frames"]:
        if row := segments.get(frame["id"]):
            row["digest_before"] = digest
            described = json.dumps([row["cycle"], row["time"], row["origin"]])
            digest = _seal(digest, described.encode(), row["state_before"])
        described = json.dumps([frame[name] for name in ("id", "time", "durable", "actions")])
        digest = _seal(digest, described.encode(), frame["results"], frame["inputs"])
        frame["chain"], digests[frame["id"]] = digest[:8], digest.hex()
    previous = ""
    for row in tables["journal"]:
        body = row["body"] | {"previous": previous, "cycle_digest": digests.get(row["cycle"])}
        row["body"], row["hash"], row["signature"] = _sealed(body, key, row["signature"])
        previous = row["hash"]
    [head] = tables["head"]
    ends = {"entry": tables["journal"][-1]["id"], "entry_hash": previous, "digest": digest.hex()}
    head["fields"] = _compact(head["fields"] | ends | ({"signed_by": _id(key)} if key else {}))
    head["seal"] = _seal(head["fields"].encode(), head["state"])
    head["signature"] = _signed(key, head["seal"]) if key else head["signature"]


def _sealed(body, key, signature):
    text = _compact(body | {"signed_by": _id(key)} if key else body)
    digest = hashlib.sha256(text.encode()).digest()
    return text, digest.hex(), _signed(key, digest) if key else signature


def files_of(package):
    with zipfile.ZipFile(package) as opened:
        return {name: opened.read(name) for name in opened.namelist()}


def packed(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as package:
        for name, content in files.items():
            package.writestr(name, content)
    return path


def with_mended_manifest(files, key=None, **fields):
    """Without a key, the signature is kept."""
    manifest = json.loads(files["manifest.json"]) | fields
    manifest["sha256"] = {n: hashlib.sha256(files[n]).hexdigest() for n in manifest["sha256"]}
    if key:
        manifest["public_keys"] = sorted({*manifest["public_keys"], _pem(key)})
        manifest["signed_by"] = _id(key)
    text = json.dumps(manifest, indent=2).encode() + b"\n"
    digest = hashlib.sha256(text).digest()
    line = f"{digest.hex()}  manifest.json\n".encode()
    signature = {"manifest.sig": base64.encodebytes(_signed(key, digest))} if key else {}
    return files | {"manifest.json": text, "manifest.sha256": line} | signature


def with_forged_journal(files, edit, key):
    """`edit` gets the package's entries. Without a key, their signatures are kept."""
    rows = list(map(json.loads, files["ledger/journal.jsonl"].splitlines()))
    bodies = {row[0]: json.loads(row[5]) for row in rows if row[5]}
    edit(list(bodies.values()))
    extent = json.loads(files["manifest.json"])["extent"]
    previous = extent["hash_before_first_entry"]
    for row in rows:
        if row[5]:
            old = base64.b64decode(row[7])
            row[5], row[6], signature = _sealed(bodies[row[0]] | {"previous": previous}, key, old)
            row[7] = base64.b64encode(signature).decode()
        previous = row[6]
    journal = "".join(f"{_compact(row)}\n" for row in rows).encode()
    files = files | {"ledger/journal.jsonl": journal}
    return with_mended_manifest(files, key, extent=extent | {"last_hash": previous})
