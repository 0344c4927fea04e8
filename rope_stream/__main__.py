from rope_stream.cli import main

main()
