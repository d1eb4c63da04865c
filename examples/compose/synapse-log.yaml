# Warnings only, so that the story stands out in the output of `up`.
version: 1
handlers:
  console: { class: logging.StreamHandler }
root: { level: WARNING, handlers: [console] }
disable_existing_loggers: false
