"""`python -m lambdaplane`."""

from lambdaplane.cli.main import main

if __name__ == "__main__":
    main()
