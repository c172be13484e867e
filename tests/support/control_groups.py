"""Mock files of Linux's control groups."""

MOUNTS = """\
22 1 8:1 / / rw,relatime shared:1 - ext4 /dev/sda1 rw
30 22 0:26 {top} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate
31 22 0:27 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct
32 22 0:28 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
33 22 0:29 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
"""


def write_control_groups(root, membership, files, top="/"):
    """Both layouts under `root`, mounted from the group `top` down. `files` are those in sys/fs/cgroup/."""
    texts = {"proc/self/cgroup": membership, "proc/self/mountinfo": MOUNTS.format(top=top)}
    for name, text in (
        texts | {f"sys/fs/cgroup/{name}": f"{text}\n" for name, text in files.items()}
    ).items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
