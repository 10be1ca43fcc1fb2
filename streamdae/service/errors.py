"""What stops the service. Each message is one line for the operator."""


class ConfigError(ValueError):
    """The configuration, or a file that it names, cannot be used."""


class ServiceError(Exception):
    """The service cannot do its job: the broker, the disk or the stored state is in the way."""
