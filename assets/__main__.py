from subs_assets.cli import main

main()
