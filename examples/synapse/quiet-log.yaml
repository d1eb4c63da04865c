# A log configuration for Synapse's `log_config` (A_22813). Its usual log names users, rooms and addresses at every
# level, so this one prints where a warning arose, and leaves out its text. Add %(message)s while you look for a fault.
version: 1
formatters:
  nameless:
    format: "%(asctime)s %(levelname)s %(name)s:%(lineno)d"
handlers:
  console: { class: logging.StreamHandler, formatter: nameless }
root: { level: WARNING, handlers: [console] }
disable_existing_loggers: false
