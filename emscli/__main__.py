from emscli.cli.main import run

run()
