"""Throwaway certificates for a broker on loopback and its clients."""

import subprocess

from tests.support.broker import find_program


def make_certificate(folder, name, authority=None, alternative_name=None):
    """Write NAME.crt and NAME.key, signed by the named `authority` or else by itself."""
    command = [find_program("openssl"), "req", "-x509", "-nodes", "-days", "2", "-subj", f"/CN={name}"]
    command += ["-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-keyout", f"{name}.key", "-out", f"{name}.crt"]
    if authority:
        command += ["-CA", f"{authority}.crt", "-CAkey", f"{authority}.key"]
        command += ["-addext", "basicConstraints=CA:FALSE"]
    else:
        command += ["-addext", "keyUsage=keyCertSign"]
    if alternative_name:
        command += ["-addext", f"subjectAltName={alternative_name}"]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def serving_tls(folder, name):
    """Settings for a Mosquitto that presents this certificate, and trusts the authority `ca`."""
    return f"cafile {folder}/ca.crt", f"certfile {folder}/{name}.crt", f"keyfile {folder}/{name}.key"
