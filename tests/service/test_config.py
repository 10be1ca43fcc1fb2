import pytest

from streamdae.service.config import load_config
from streamdae.service.errors import ConfigError
from tests.support.service import streamdae

UNIT = '[[units]]\nname = "rig"\ntopics = ["works/rig"]\nperiod = 1.0\n'


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "units: required"),
        ("units = [", "not valid TOML"),
        (UNIT.replace("period", "perod"), "units[0].perod: unknown key; did you mean period?"),
        (UNIT.replace("period = 1.0", ""), "units[0].period: required. Seconds between rows."),
        (UNIT.replace("1.0", "-1"), "units[0].period: must be greater than"),
        (UNIT.replace("1.0", "nan"), "units[0].period: must be"),
        (UNIT.replace('["works/rig"]', '"works/rig"'), "units[0].topics: must be a list"),
        (UNIT.replace('["works/rig"]', '["a/#/b"]'), "units[0].topics[0]: + and #"),
        (UNIT.replace('"rig"', '"a/b"'), "units[0].name: must begin with"),
        (UNIT + "warmup = 5", "units[0].warmup: must be greater than or equal to 100"),
        (UNIT + "warmup = true", "units[0].warmup: must be a valid integer"),
        (UNIT + 'format = "xml"', "units[0].format: must be 'auto', 'json'"),
        (UNIT + 'hold = "long"', "units[0].hold: must be a valid number"),
        (UNIT + 'run_when = "speed"', "units[0].run_when: must be a tag, one of"),
        (UNIT + 'run_when = "speed > 1"\ntags = ["q"]', "run_when needs the tag 'speed'"),
        (UNIT + "max_units = 5", "each topic needs the same number of + levels"),
        (UNIT.replace("[[units]]", "[units]"), "units: begin each unit with [[units]]"),
        (UNIT + "hold = true", "units[0].hold: must be a valid number"),
        (UNIT + 'tags = ["q"]\nignore_tags = ["*"]', "ignore_tags leaves out every one of tags"),
        ("state_dir = 5\n" + UNIT, "state_dir: must be a path"),
        ('state_dir = "~no-such-user/state"\n' + UNIT, "state_dir: its ~ stands for no known home"),
        ('state_dir = "a\\u0000"\n' + UNIT, "state_dir: a path cannot hold"),
        (UNIT + UNIT, "rig is repeated"),
        (UNIT + "[broker]\nport = 70000", "broker.port: must be less than or equal to 65535"),
        (UNIT + '[broker]\nhost = "mqtt://plant:1883"', "broker.host: must be a host name or address alone"),
        (UNIT + '[broker]\npassword = "hunter2"', "use password_env or password_file"),
        (UNIT + '[broker]\npasswd = "hunter2"', "broker.passwd: unknown key"),
        (UNIT + '[broker]\nusername = "u"\npassword_env = "hunter2"', "broker.password_env"),
        ("broker = 5\n" + UNIT, "broker: must be a table"),
    ],
)
def test_a_mistake_gets_one_line_that_names_the_key(tmp_path, text, complaint):
    (tmp_path / "plant.toml").write_text(text)
    result = streamdae("check", "--offline", tmp_path / "plant.toml")
    (line,) = result.stderr.splitlines()
    assert result.exit_code == 2
    assert complaint in line
    assert "hunter2" not in line


def test_an_absent_file_is_named(tmp_path):
    with pytest.raises(ConfigError, match=r"cannot read .*absent\.toml"):
        load_config(tmp_path / "absent.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_from_notepad_is_read_and_its_paths_are_beside_it(tmp_path, encoding):
    text = UNIT + 'history = "data/rig.csv"\n[broker]\nca_file = "/etc/ca.crt"\n'
    (tmp_path / "plant.toml").write_text(text, encoding, newline="\r\n")
    config = load_config(tmp_path / "plant.toml")
    assert (config.state_dir, config.units[0].history) == (tmp_path / "state", tmp_path / "data" / "rig.csv")
    assert str(config.broker.ca_file) == "/etc/ca.crt"
