from m5c.cli import run

run()
