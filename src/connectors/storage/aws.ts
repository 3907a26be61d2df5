/** Telling the AWS SDK's faults from bugs. It does not load the SDK. */

export interface AwsFault extends Error {
  readonly code?: string;
  readonly $metadata?: { readonly httpStatusCode?: number };
}

/** The SDK has no common class for what the service, the network or the lack of credentials make it throw. */
export function isAwsFault(error: unknown): error is AwsFault {
  if (!(error instanceof Error)) return false;
  const isNamed = /(?:Provider|Timeout|Endpoint)Error$/.test(error.name) || error.message.startsWith("Region ");
  return isNamed || "$metadata" in error || "code" in error;
}

/** The cause and the way out. It never quotes the service's reply, which can echo a key's id or a token. */
export function explainAwsFault(error: AwsFault, permissions: string): string {
  const status = error.$metadata?.httpStatusCode;
  const kind = error.code ?? error.name;
  if (error.name.endsWith("ProviderError")) {
    return "no AWS credentials were found; set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or give the process a role";
  }
  if (error.message.startsWith("Region ") || status === 301) return "the region is missing or wrong; set AWS_REGION";
  if (status === undefined) return `AWS did not answer (${kind}); check the network and AWS_ENDPOINT_URL`;
  if (status === 401 || status === 403) {
    return `access is refused (${kind}); check the AWS credentials, and that they allow ${permissions}`;
  }
  if (status === 404) return `it does not exist (${kind}); create it, or correct its name`;
  if (status === 429 || status >= 500) return `the service is failing (${status} ${kind}); try again later`;
  return `the request is refused (${status} ${kind}); check AWS_REGION and AWS_ENDPOINT_URL`;
}
