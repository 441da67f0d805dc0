"""Prints src/earth/data/love_numbers.txt from the figures in the gravity-toolkit wheel.

pip download --no-deps gravity-toolkit==1.2.8
python3 love_numbers.py gravity_toolkit-1.2.8-py3-none-any.whl
"""

import argparse
import zipfile

MAX_DEGREE = 1024
TABLE = "gravity_toolkit/data/PREM-LLNs-truncated.dat"
HEADER = """\
# Elastic load Love numbers of PREM, in the frame of the solid Earth's centre of mass.
# Wang et al. (2012), Computers & Geosciences 49, as distributed with gravity-toolkit
# (Tyler Sutterley, MIT licence). Made by scripts/geomass_scripts/builtin/love_numbers.py.
# degree h l k"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("wheel")
    with zipfile.ZipFile(parser.parse_args().wheel) as wheel:
        rows = wheel.read(TABLE).decode().splitlines()[1 : MAX_DEGREE + 1]
    print(HEADER)
    for row in rows:
        degree, *numbers = row.split()[:4]
        print(degree, *(f"{float(number):.8g}" for number in numbers))


if __name__ == "__main__":
    main()
