"""Boots the package under systemd in QEMU, with no network, and cuts the power ten times.

To kill QEMU drops all that the guest has not synced. It cannot tear a write, as real flash may.
"""

import json
import random
import shutil
import subprocess
import time
from collections import defaultdict
from contextlib import closing
from itertools import pairwise
from pathlib import Path

from flowd import __version__

ROOT = Path(__file__).parents[2]
WORK = ROOT / "build/gateway"
DISK = WORK / "disk.img"
CUTS = 10
CHECKS = [
    *("install", "first reading", "reload", "watchdog", "refused upgrade", "upgrade"),
    *("verify", "nothing compiled", "removal"),
]
GUEST_UNIT = """\
[Service]
PassEnvironment=PHASE
ExecStart=/usr/bin/python3 -B /root/guest.py
StandardOutput=file:/dev/ttyS1
StandardError=journal+console
"""


def make_disk():
    shutil.rmtree(root := WORK / "root", ignore_errors=True)
    subprocess.run(["cp", "-al", WORK / "debian", root], check=True)
    shutil.rmtree(root / "var/cache/apt")
    shutil.copy(ROOT / f"dist/flowd_{__version__}_amd64.deb", root / "root/flowd.deb")
    shutil.copy(Path(__file__).with_name("guest.py"), root / "root")
    broker = (ROOT / "deploy/mosquitto/mosquitto.conf").read_text().splitlines(keepends=True)
    files = {
        "etc/fstab": "/dev/vda / ext4 defaults 0 0\n/opt /opt none bind,ro 0 0\n",
        "etc/systemd/system/guest.service": GUEST_UNIT,
        "etc/systemd/system/flowd.service.d/cap.conf": "[Service]\nMemoryMax=300M\n",
        "etc/mosquitto/conf.d/flowd.conf": "".join(
            line for line in broker if line.startswith(("autosave", "max_queued"))
        ),
    }
    for name, text in files.items():
        (root / name).parent.mkdir(exist_ok=True)
        (root / name).unlink(missing_ok=True)  # It is a hard link to the original.
        (root / name).write_text(text)
    DISK.unlink(missing_ok=True)
    subprocess.run(["mke2fs", "-q", "-t", "ext4", "-d", root, DISK, "3G"], check=True)
    shutil.rmtree(root)


def boot(phase):
    """What the guest tells. To close this cuts the power."""
    [kernel], [initrd] = (WORK.glob(f"debian/boot/{name}-*") for name in ("vmlinuz", "initrd.img"))
    unneeded = "getty.target", "timers.target", "e2scrub_reap.service"
    options = [
        *("root=/dev/vda rw console=ttyS0 quiet panic=-1 mitigations=off fsck.mode=skip",),
        *(f"systemd.mask={unit}" for unit in unneeded),
        f"systemd.wants=guest.service systemd.setenv=PHASE={phase}",
    ]
    command = [
        *("qemu-system-x86_64", "-accel", "tcg", "-cpu", "Nehalem", "-m", "1024", "-no-reboot"),
        *("-icount", "shift=0"),  # The guest's clock then ignores how busy this machine is.
        *("-nodefaults", "-display", "none", "-nic", "none"),
        *("-serial", f"file:{WORK / 'console.log'}", "-serial", "stdio"),
        *("-drive", f"file={DISK},format=raw,if=virtio"),
        *("-kernel", kernel, "-initrd", initrd, "-append", " ".join(options)),
    ]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE) as qemu:
        try:
            for told in map(json.loads, (line for line in qemu.stdout if line.endswith(b"\n"))):
                assert "failed" not in told, told["failed"]
                yield told
        finally:
            qemu.kill()


def main():
    passed, heard, chance = [], defaultdict(dict), random.Random(0)

    def note(told):
        if "passed" in told:
            passed.append(told["passed"])
            print("Passed:", told["passed"], told.get("said", ""), flush=True)
        else:
            earlier = heard[told["heard_by"]].setdefault(tuple(told["key"]), told["totals"])
            assert earlier == told["totals"], f"{told} had the totals {earlier}"

    make_disk()
    for told in boot("commission"):
        note(told)
    assert passed == CHECKS[:6], f"the guest ended early; see {WORK / 'console.log'}"
    for cut in range(1, CUTS + 1):
        readings = chance.randint(1, 20)
        with closing(boot("meter")) as guest:
            while readings:
                note(told := next(guest))
                readings -= told["live"]
            time.sleep(chance.choice([0, chance.random()]))
        print(f"Cut the power: {cut} of {CUTS}", flush=True)
    for told in boot("examine"):
        note(told)
    assert passed == CHECKS, f"the guest ended early; see {WORK / 'console.log'}"

    published, stored = heard["scada"] | heard["absent"], heard["ledger"]
    assert not (lost := [key for key in published if stored.get(key) != published[key]]), lost
    assert not (unheard := stored.keys() - heard["absent"].keys()), unheard
    for (earlier, before), (later, after) in pairwise(sorted(stored.items())):
        if earlier[0] == later[0]:
            assert all(after[name] >= before[name] for name in before), (earlier, later)
    print(
        f"PASSED: after {CUTS} emulated power cuts, the ledger has all {len(published)} published "
        "readings, the broker has kept them all for an absent subscriber, and no total has fallen."
    )


if __name__ == "__main__":
    main()
