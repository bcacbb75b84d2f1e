"""`python -m zonewise`, which unlike the `zonewise` command starts with the working folder on the path."""

from zonewise.packages import put_packages_first

if __name__ == "__main__":
    put_packages_first()
    from zonewise.cli import main

    main()
