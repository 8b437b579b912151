"""`irs_solve.m` in Octave, from an installed wheel. Every path holds what a shell would take for its own."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pages import ROOT, blocks

from irs_torch._kernels import compile_all

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("octave"), reason="Octave is not installed")]
AWKWARD = 'it\'s "a" $(touch ran) `b`; [c] é !x'


@pytest.fixture(scope="module")
def octave(tmp_path_factory):
    """Runs a script outside the checkout, with no irs-solve on the PATH. Nothing may be left behind."""
    home = tmp_path_factory.mktemp("matlab")
    prefix = home / 'it\'s a "python"'
    temporary, work = home / AWKWARD, home / "work"
    temporary.mkdir()
    work.mkdir()
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", home], check=True, cwd=ROOT)
    options = ["--no-deps", "--no-index", "--ignore-installed", "--quiet", "--prefix", prefix]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, next(home.glob("*.whl"))], check=True)
    for folder in compile_all():  # to spare compiling again
        shutil.copytree(folder, home / "cache/irs_torch", dirs_exist_ok=True)
    environment = os.environ | {
        "PYTHONPATH": str(next(prefix.glob("lib/*/site-packages"))),
        "NUMBA_CACHE_DIR": str(home / "cache"),
        "TMPDIR": str(temporary),
        "PATH": os.defpath,
    }
    captured = {"env": environment, "cwd": work, "capture_output": True, "text": True}
    folder = subprocess.run([prefix / "bin/irs-solve", "--matlab-folder"], check=True, **captured).stdout.strip()
    assert Path(folder).is_relative_to(prefix)

    def run(script):
        (home / "script.m").write_text(f"randn('state', 1);\n{script}")
        command = [
            shutil.which("octave"),
            "--quiet",
            "--no-window-system",
            "--norc",
            "--path",
            folder,
            home / "script.m",
        ]
        done = subprocess.run(command, check=False, **captured)
        assert done.returncode == 0, done.stderr
        assert not [*temporary.iterdir(), *work.iterdir()]
        return done

    return run


HELPERS = """
gaussian = @(varargin) randn(varargin{:}) + 1j * randn(varargin{:});
sinr_of = @(heard, noise) diag(abs(heard) .^ 2) ./ (sum(abs(heard) .^ 2, 2) - diag(abs(heard) .^ 2) + noise);
"""


def test_the_manuals_script(octave):
    (script,) = blocks(ROOT / "docs/matlab.md", "matlab")
    assert "warning" not in octave(script).stderr


@pytest.mark.parametrize("sizes", ["4, 4, 4, 4", "1, 5, 1, 1", "2, 1, 3, 2"], ids=["all equal", "ones", "one element"])
def test_the_sinrs_are_those_of_the_returned_phases_and_precoder(octave, sizes):
    octave(f"""{HELPERS}
        [M, N, U, B] = deal({sizes});
        Hd = gaussian(M, U, B); G = gaussian(N, M, B); Hr = gaussian(N, U, B);
        answer = irs_solve(Hd, G, Hr, 'Levels', 4, 'PowerDbm', 40, 'noise-dbm', 20);
        assert(size(answer.indices), [N, B]); assert(answer.status, zeros(1, B));
        assert(answer.reflection, exp(2j * pi * answer.indices / 4), 1e-12);
        for b = 1:B
            W = answer.precoder(:, :, b);
            heard = (Hr(:, :, b)' * diag(answer.reflection(:, b)) * G(:, :, b) + Hd(:, :, b)') * W;
            assert(answer.sinr(:, b), sinr_of(heard, 0.1), -1e-9);
            assert([norm(W, 'fro') ^ 2, answer.spent_power(b)], [10, 10], -1e-9);
        end""")


@pytest.mark.parametrize("sizes", ["2, 2", "3, 1", "1, 2"])
def test_a_band_with_states_stuck_elements_and_powers_in_watts(octave, sizes):
    octave(f"""{HELPERS}
        [S, B] = deal({sizes});
        G = gaussian(6, 4, 1, B); Hr = gaussian(6, 2, S); states = gaussian(6, 2); noise = [0.5; 2];
        answer = irs_solve([], G, Hr, 'shared', true, 'states', states, 'stuck', [1, -1, -1, -1, -1, 0], ...
                           'groups', [1, 2, 2, 3, 4, 5], 'noise_power', noise, 'power', 3:2 + B, ...
                           'objective', 'sum-rate');
        for b = 1:B
            k = answer.indices(:, 1, b);
            assert([k(1), k(6), k(2)], [1, 0, k(3)]);
            x = states(:, 1) .* (k == 0) + states(:, 2) .* (k == 1);
            for s = 1:S
                heard = Hr(:, :, s)' * diag(x) * G(:, :, 1, b) * answer.precoder(:, :, s, b);
                assert(answer.sinr(:, s, b), sinr_of(heard, noise), 1e-9);
                assert(answer.spent_power(1, s, b), 2 + b, 1e-9);
            end
        end""")


def test_several_antennas_targets_and_cells(octave):
    octave(f"""{HELPERS}
        Hd = gaussian(4, 6, 2); G = gaussian(5, 4); Hr = gaussian(5, 6, 2);
        answer = irs_solve(Hd, G, Hr, 'levels', 'continuous', 'noise_dbm', 0, 'user_antennas', 3, ...
                           'targets_db', [-3, 6]);
        H = Hr(:, :, 2)' * diag(answer.reflection(:, 2)) * G + Hd(:, :, 2)';
        C = blkdiag(reshape(answer.combiner(1, 1, :, 2), 1, 3), reshape(answer.combiner(2, 1, :, 2), 1, 3));
        assert(10 * log10(sinr_of(C * H * answer.precoder(:, :, 2), 1e-3)), [-3; 6], 1e-4);
        assert(~isfield(answer, 'indices'));
        answer = irs_solve(Hd(:, 1:2, :), G, Hr(:, 1:2, :), 'levels', 2, 'noise_dbm', 0, 'watts', 1, ...
                           'station_antennas', [1, 3], 'cells', [1, 0], ...
                           'error_variance', struct('irs_user', 1e-3));
        assert(answer.precoder(:, :, 1) ~= 0, logical([0, 1; 1, 0; 1, 0; 1, 0]));""")


def test_errors_and_warnings_are_its_own(octave):
    done = octave(f"""{HELPERS}
        G = gaussian(5, 4); Hr = gaussian(5, 2, 3); usual = {{'levels', 2, 'noise_dbm', 0, 'power', 1}};
        calls = {{
            {{[], G, Hr, 'levels', 1, 'noise_dbm', 0, 'power', 1}}
            {{[], G, Hr, usual{{:}}, 'effort', '%d''; touch ran; "'}}
            {{[], G, Hr, usual{{:}}, 'command', 'no such program'}}
            {{[], G, Hr, usual{{:}}, 'colour', 1}}
            {{[], G, Hr, 'levels', 2}}
            {{[], G, Hr, 'levels', 2, 'noise_dbm', 0}}
            {{[], G, Hr, usual{{:}}, 'noise_power', 1}}
            {{[], G.', Hr, usual{{:}}}}
            {{ones(4, 2, 2), G, Hr, usual{{:}}}}
        }};
        for call = calls'
            try
                irs_solve(call{{1}}{{:}});
            catch failure
                printf('%s: %s\\n', failure.identifier, strtok(failure.message, "\\n"));
            end
        end
        Hr(1, 1, 2) = NaN;
        assert(irs_solve([], G, Hr, usual{{:}}).status, [0, 1, 0]);""")
    expected = [
        "irs_solve:failed: argument --levels: must be from 2 to 1024",
        "irs_solve:failed: effort must be one of",
        "irs_solve:command: no such program did not run",
        "irs_solve:call: There is no option 'colour'",
        "irs_solve:call: Give the noise",
        "irs_solve:call: Give the transmit power",
        "irs_solve:call: Give 'noise_dbm' or 'noise_power', not both",
        "irs_solve:call: G is N x M = 4 x 5, so Hr must have 4 rows",
        "irs_solve:call: After the second axis, the links must agree",
    ]
    lines = done.stdout.splitlines()
    assert [line[: len(start)] for line, start in zip(lines, expected, strict=True)] == expected
    assert "touch ran" in lines[1] and "warning: 1 of 3 samples were not solved" in done.stderr


@pytest.mark.skipif(not shutil.which("tcsh"), reason="tcsh is not installed")
def test_under_tcsh_as_matlab_would_run_it(octave):
    octave(f"""{HELPERS}
        function [status, output] = system(line)
            setenv('LINE', line);
            [status, output] = builtin('system', 'exec {shutil.which("tcsh")} -f -c "$LINE"');
        end
        answer = irs_solve([], gaussian(5, 4), gaussian(5, 2), 'levels', 2, 'noise_dbm', 0, 'power', 1);
        assert(answer.spent_power, 1, 1e-9); assert(~isempty(getenv('LINE')));""")


def test_python_gets_the_users_libraries_and_not_matlabs(octave, tmp_path):
    command = tmp_path / "says"
    command.write_text('#!/bin/sh\necho "irs-solve: <$LD_LIBRARY_PATH>" >&2\nexit 1\n')
    command.chmod(0o755)
    done = octave(f"""
        setenv('LD_LIBRARY_PATH', '/opt/R2024b/sys/os/glnxa64:/opt/python/lib:/opt/R2024b/bin/glnxa64');
        try
            irs_solve([], 1, 1, 'levels', 2, 'noise_dbm', 0, 'power', 1, 'command', '{command}');
        catch failure
            disp(failure.message);
        end""")
    assert done.stdout.strip() == "</opt/python/lib>"


def test_small_integers_as_options_and_targets_that_no_draw_meets(octave):
    done = octave(f"""{HELPERS}
        G = gaussian(300, 2); Hr = gaussian(300, 2, 260); usual = {{'levels', uint8(2), 'noise_dbm', 0, 'power', 1}};
        answer = irs_solve([], G, Hr, usual{{:}}, 'user_antennas', uint8(2), 'effort', 'fast');
        assert(size(answer.indices), [300, 260]);
        assert(all(irs_solve([], G, Hr(:, :, 1:2), usual{{:}}, 'targets_db', 100).status ~= 0));""")
    assert "INFEASIBLE" in done.stderr


def test_a_certificate(octave):
    octave(f"""{HELPERS}
        answer = irs_solve([], gaussian(6, 3), gaussian(6, 2, 4), 'levels', 2, 'power', 1, 'noise_power', 1, ...
                           'certify', true, 'time_limit', 60);
        assert(answer.optimal, ones(1, 4));
        assert(answer.bound_db, 10 * log10(min(answer.sinr)), 1e-3);
    """)
