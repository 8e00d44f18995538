import socket
import threading

import pytest

from pdspark.config.engine import Engine
from pdspark.engine import maven
from pdspark.engine.jars import check_java, delta_build, delta_jars
from pdspark.errors import PdsparkError


def test_missing_java_names_the_cure(monkeypatch, tmp_path):
    monkeypatch.setenv("JAVA_HOME", str(tmp_path))
    with pytest.raises(PdsparkError, match=r"none in JAVA_HOME.*Install Java 17"):
        check_java()


def test_a_folder_without_the_jars_names_the_cure(tmp_path):
    with pytest.raises(PdsparkError, match=r"holds no delta-spark jar.*pdspark jars"):
        delta_jars(Engine(jars=str(tmp_path)))


def test_a_mirror_without_the_jars_names_the_cure_and_caches_nothing(monkeypatch, tmp_path):
    monkeypatch.setenv("PDSPARK_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("PDSPARK_JARS", raising=False)
    with pytest.raises(PdsparkError, match=r"(?s)Could not fetch.*spark\.repository"):
        delta_jars(Engine(repository=tmp_path.as_uri()))
    assert not list((tmp_path / "cache").iterdir())


@pytest.mark.parametrize(
    ("spark", "installed", "scala", "build"),
    [
        ("3.5.6-amzn-1", None, "2.12", "delta-spark_2.12:3.3.2"),
        ("3.5.1", None, None, "delta-spark_2.12:3.2.0"),
        ("3.5.10", "4.4.1", "2.13", "delta-spark_2.13:3.3.2"),
        ("3.5.3", "3.2.1", "2.12", "delta-spark_2.12:3.2.1"),
        ("4.0.1", None, "2.13", "delta-spark_2.13:4.0.1"),
        ("4.0.1", "4.4.1", "2.13", "delta-spark_4.0_2.13:4.4.1"),
        ("4.1.1", "4.0.1", "2.13", "delta-spark_4.1_2.13:4.4.1"),
        ("4.2.0", None, "2.13", "delta-spark_4.2_2.13:4.4.1"),
    ],
)
def test_delta_is_chosen_for_the_spark_in_use(spark, installed, scala, build):
    assert delta_build(spark, installed, scala) == f"io.delta:{build}"


@pytest.mark.parametrize("version", ["3.4.1", "4.3.0", "5.0.0.dev1"])
def test_another_spark_is_refused_by_name(version):
    with pytest.raises(PdsparkError, match=rf"This is Spark {version}, .* 3\.5, 4\.0, 4\.1 and 4\.2"):
        delta_build(version, None, None)


def test_a_proxy_is_used_and_its_silence_ends_the_wait(monkeypatch, tmp_path):
    heard = []

    def listen():
        connection = proxy.accept()[0]
        heard.extend([connection.recv(200), connection])
        monkeypatch.setattr(maven, "_PATIENCE", 0)

    with socket.create_server(("127.0.0.1", 0)) as proxy:
        threading.Thread(target=listen, daemon=True).start()
        monkeypatch.setenv("https_proxy", f"http://me:se%20cret@127.0.0.1:{proxy.getsockname()[1]}")
        monkeypatch.setenv("PDSPARK_CACHE", str(tmp_path))
        monkeypatch.delenv("PDSPARK_JARS", raising=False)
        with pytest.raises(PdsparkError, match=r"(?s)nothing arrived.*HTTPS_PROXY") as error:
            delta_jars(Engine(repository="https://mirror.invalid/maven"))
    heard[1].close()
    assert heard[0].startswith(b"CONNECT mirror.invalid:443") and "cret" not in str(error.value)


def test_hosts_that_need_no_proxy_are_passed_on():
    options = maven.proxy_options({"https": "proxy:3128", "no": ".bank.test, localhost"})
    assert options == [
        "-Dhttps.proxyHost=proxy",
        "-Dhttps.proxyPort=3128",
        "'-Dhttp.nonProxyHosts=bank.test|*.bank.test|localhost|*.localhost'",
    ]
