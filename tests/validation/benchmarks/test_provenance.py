import subprocess

from validation.benchmarks.provenance import commit


def test_a_table_names_its_commit_and_owns_up_to_changed_code(tmp_path, monkeypatch):
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    assert commit(tmp_path) == "an unknown commit"

    def git(*arguments):
        command = ["git", "-c", "user.name=A", "-c", "user.email=a@example.org", *arguments]
        return subprocess.check_output(command, cwd=tmp_path, text=True)

    (tmp_path / "validation/results").mkdir(parents=True)
    git("init", "--quiet")
    git("commit", "--quiet", "--allow-empty", "--no-gpg-sign", "--message", "Begin")
    name = git("rev-parse", "HEAD")[:7]
    (tmp_path / "validation/results/table.md").write_text("Rewritten by a run.")
    assert commit(tmp_path) == f"commit {name}"
    (tmp_path / "validation/timing.py").write_text("REPEATS = 3")
    assert commit(tmp_path) == f"commit {name}, with uncommitted changes,"
