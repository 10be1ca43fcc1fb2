"""The service: MQTT in, journal, monitors, MQTT out. `service.Service` runs a `config.Config`.

Two threads share the work. `intake` journals and acknowledges messages, and sends what `publisher`
holds. `worker` reads the journal and drives each `unit`, whose `pipeline` depends on nothing else.
"""
