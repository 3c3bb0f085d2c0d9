import { expect, test } from 'vitest';
import { addressOf, stateOf } from '../../../app/archives/identity.ts';

/** The URLs in a row name one object, and no two rows surely do. None is contacted. */
const OBJECTS = [
  [
    's3://era5/2024/t2m.nc',
    's3://era5/2024/t2m.nc?endpoint=aws',
    's3://era5/2024/t2m.nc?endpoint=https://s3.eu-west-1.amazonaws.com',
    'https://era5.s3.amazonaws.com/2024/t2m.nc',
    'https://era5.s3.amazonaws.com:443/2024%2ft2m.nc#top',
    'https://era5.s3.us-west-2.amazonaws.com/2024/t2m.nc',
    'https://era5.s3-us-west-2.amazonaws.com/2024/t2m.nc',
    'https://era5.s3.dualstack.ap-southeast-2.amazonaws.com/2024/t2m.nc',
    'https://era5.s3-accelerate.amazonaws.com/2024/t2m.nc',
    'https://s3.amazonaws.com/era5/2024/t2m.nc',
    'https://s3.dualstack.us-east-1.amazonaws.com/era5/2024/t2m.nc',
  ],
  ['http://era5.s3.amazonaws.com/2024/t2m.nc'],
  ['https://era5.s3.amazonaws.com/2024/t2m.nc?versionId=1'],
  ['https://era5.s3.amazonaws.com/2024//t2m.nc'],
  ['https://era5.s3.amazonaws.com/2024/x%2F..%2Ft2m.nc'],
  ['https://era5.s3.amazonaws.com:8443/2024/t2m.nc'],
  ['https://era5.s3.amazonaws.com.archive.test/2024/t2m.nc'],
  ['https://era5.s3.us-gov-west-1.amazonaws.com/2024/t2m.nc'],
  ['https://era5.s3.cn-north-1.amazonaws.com.cn/2024/t2m.nc'],
  ['https://era5.s3-website-us-east-1.amazonaws.com/2024/t2m.nc'],
  ['s3://a.s3.b/k', 'https://a.s3.b.s3.amazonaws.com/k'],
  ['s3://b/a%20b%3B', 'https://b.s3.amazonaws.com/a+b;', 'https://b.s3.amazonaws.com/a b%3b'],
  ['s3://b/a%2Bb%3B', 's3://b/a+b;', 'https://b.s3.amazonaws.com/a%2bb;'],
  ['https://d1.cloudfront.net/a+b'],
  ['https://d1.cloudfront.net/a%2Bb'],
  ['s3://era5/y%3D1/a%2Bb?endpoint=https://s3.test:9000/s3', 'https://s3.test:9000/s3/era5/y=1/a+b'],
  ['https://a.test/%7Eada/%c3%a9%20%5B1%5D%2B%3A%27', "https://A.test:443/~ada/é [1]+:'"],
  ['https://a.test/a/b'],
  ['https://a.test/A/b'],
  ['http://a.test/a/b'],
  ['https://a.test/a%2Fb', 'https://a.test/a%2fb'],
  ['https://a.test/a;b'],
  ['https://a.test/a%3Bb'],
  ['https://a.test/A', 'https://a.test/%41', 'https://a.test/A?'],
  ['https://a.test/%2541'],
  ['https://a.test/%e9', 'https://a.test/%E9'],
  ['https://a.test/5%', 'https://a.test/5%25'],
  ['https://a.test/?q=%7e%2b', 'https://a.test/?q=~%2B'],
  ['https://a.test/?q=~+'],
  ['ftp://a.test/a;b+[1]', 'ftp://a.test:21/a%3Bb%2B%5B1%5D'],
  ['sftp://ada@A.test/~/a=b', 'sftp://ada@a.test/%7E/a%3Db'],
  ['sftp://bob@a.test/~/a=b'],
  ['file:///mnt/a=b,c', 'file:///mnt/a%3Db%2Cc'],
  ['not a URL'],
];

test.each(OBJECTS)('%s has one address, which is a URL', (...urls) => {
  const address = addressOf(urls[0]);
  expect(urls.map(addressOf)).toEqual(urls.map(() => address));
  expect(new URL(address).href).toBe(address);
  expect(addressOf(address)).toBe(address);
});

test('objects that may differ have different addresses', () => {
  const addresses = OBJECTS.map(([url]) => addressOf(url));
  expect(addresses).toEqual([...new Set(addresses)]);
});

test('a state is the same in any spelling, and no other is', () => {
  const states = [
    [255, 'etag:3b9aca00-ff', 'modified:255:1000000000000'],
    [255, 'etag:3b9aca01-ff'],
    [255, 'etag:03b9aca00-ff'],
    [255, 'modified:255:1000000000001'],
    [254, 'etag:3b9aca00-ff'],
    [2, `etag:${'a'.repeat(32)}-2`],
    [2, `etag:${'a'.repeat(31)}b-2`],
    [9, `git:${'a'.repeat(40)}`, `etag:${'a'.repeat(40)}`],
    [0, 'empty', 'modified:0:5', 'etag:d41d8cd98f00b204e9800998ecf8427e'],
  ].map(([size, ...validators]) => [...new Set(validators.map((validator) => stateOf({ size, validator })))]);
  expect(states.filter((row) => row.length > 1)).toEqual([]);
  expect(new Set(states.flat()).size).toBe(states.length);
  expect(stateOf({ size: 0 })).toBeUndefined();
});
