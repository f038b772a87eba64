import { messageOf, systemCodeOf } from '../../base/errors.js';

const credentialsRefused = 'the store refused the credentials. Check the access key and the secret key.';
const wrongRegion = "the bucket is in another region. Give the bucket's region.";
const storeFull = 'the store is full. Free some space, or raise its quota.';
const storeBusy = 'the store is overloaded or down. Try again later.';

/** The keys are the error codes of S3 and of the stores that imitate it, and the names of the SDK's own errors. */
const problemsByName: Record<string, string> = {
  InvalidAccessKeyId: credentialsRefused,
  SignatureDoesNotMatch: credentialsRefused,
  InvalidToken: credentialsRefused,
  ExpiredToken: 'the credentials have expired. Renew them.',
  CredentialsProviderError:
    "no credentials were found. Give AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or check the pod's identity.",
  RequestTimeTooSkewed: "this machine's clock differs too much from the store's. Correct the clock.",
  NoSuchBucket: 'the bucket does not exist. Create it, or correct its name.',
  NoSuchKey: 'there is no such backup. List the folder to see the backups that it has.',
  NoSuchUpload: 'the upload was cancelled in the store. Try again.',
  PermanentRedirect: wrongRegion,
  AuthorizationHeaderMalformed: wrongRegion,
  QuotaExceeded: storeFull,
  XMinioAdminBucketQuotaExceeded: storeFull,
};

const problemsByStatus: Record<number, string> = {
  403: 'the store denied access. Check the rights of the credentials, and that the bucket is not full or read-only.',
  412: 'it changed while it was read. Try again.',
  429: storeBusy,
  500: 'the store failed. Check that it is healthy and not full.',
  502: storeBusy,
  503: storeBusy,
  504: storeBusy,
  507: storeFull,
};

/** Explains an error of the S3 client. It leaves out the text that the store sent, which may quote a credential. */
export function s3ProblemOf(error: unknown): string {
  const { name, $metadata } = error as { name: string; $metadata?: { httpStatusCode?: number } };
  const status = $metadata?.httpStatusCode;
  const known = Object.hasOwn(problemsByName, name) ? problemsByName[name] : problemsByStatus[status ?? 0];
  if (known !== undefined) return `${known} (${name})`;
  if (status !== undefined && status >= 300)
    return `the store answered with status ${status} (${name}). Check that the endpoint is an S3 API.`;
  const systemCode = systemCodeOf(error);
  const code = typeof systemCode === 'string' ? systemCode : name;
  if (/CERT|SELF_SIGNED|UNABLE_TO_VERIFY/.test(code))
    return `the store's certificate is not trusted (${code}). Give its CA, and check the endpoint's host name.`;
  if (/^E[A-Z_]+$|^TimeoutError$/.test(code))
    return `the store cannot be reached (${code}). Check the endpoint, and that the store is running.`;
  return `the request failed (${messageOf(error).split('\n')[0]}). Check that the endpoint is an S3 API.`;
}
