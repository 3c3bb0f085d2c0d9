import type { SourceSettings } from '../settings.ts';

export interface AwsKeys {
  accessKeyId: string;
  secretAccessKey: string;
  sessionToken?: string;
}

/** The chosen profile's values, from the two files of AWS's own tools. */
function profile(settings: SourceSettings): Record<string, string | undefined> {
  const { AWS_PROFILE, AWS_CONFIG_FILE, AWS_SHARED_CREDENTIALS_FILE } = settings.env;
  const values: Record<string, string> = {};
  for (const file of [
    AWS_CONFIG_FILE || settings.userFile('.aws', 'config'),
    AWS_SHARED_CREDENTIALS_FILE || settings.userFile('.aws', 'credentials'),
  ]) {
    let section: string | undefined;
    for (const line of settings.fileText(file).split('\n')) {
      section = /^\s*\[(?:profile\s+)?(.+?)\s*\]/.exec(line)?.[1] ?? section;
      const [, key, value] = /^(\w+)\s*=\s*["']?([^\s"']+)/.exec(line) ?? [];
      if (key && value && section === (AWS_PROFILE || 'default')) values[key.toLowerCase()] = value;
    }
  }
  return values;
}

/** Undefined for AWS itself. */
export function configuredEndpoint(settings: SourceSettings): string | undefined {
  const { AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL } = settings.env;
  return settings.values.s3Endpoint ?? (AWS_ENDPOINT_URL_S3 || AWS_ENDPOINT_URL || profile(settings).endpoint_url);
}

export function configuredRegion(settings: SourceSettings): string | undefined {
  return settings.env.AWS_REGION || settings.env.AWS_DEFAULT_REGION || profile(settings).region;
}

/** Keys from the environment or the profile belong to the configured endpoint, and sign for no other. */
export function configuredKeys(settings: SourceSettings, endpoint: string | undefined): AwsKeys | undefined {
  const originOf = (address: string | undefined) => address && URL.parse(address)?.origin;
  if (originOf(endpoint) !== originOf(configuredEndpoint(settings))) return undefined;
  const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: secret, AWS_SESSION_TOKEN: token } = settings.env;
  if (id && secret) return { accessKeyId: id, secretAccessKey: secret, sessionToken: token || undefined };
  const { aws_access_key_id, aws_secret_access_key, aws_session_token } = profile(settings);
  if (!aws_access_key_id || !aws_secret_access_key) return undefined;
  return { accessKeyId: aws_access_key_id, secretAccessKey: aws_secret_access_key, sessionToken: aws_session_token };
}
