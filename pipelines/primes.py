"""Badouel, Fotsing and Tchougong's walk along the endless stream of primes. Usage: python primes.py"""

from itertools import count, islice

from reactag.attribution import stream


def primes():
    found = []
    for number in count(2):
        if all(number % prime for prime in found):
            found.append(number)
            yield number


if __name__ == "__main__":
    node = stream(primes()).next.next.next.next.previous.next.next.previous
    print([each.value for each in islice(node.onwards(), 5)])
