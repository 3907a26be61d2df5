import { generateAuthToken } from "aws-msk-iam-sasl-signer-js";
import { TaskError } from "../../base/errors.js";
import { within } from "../../base/deadline.js";
import { explainAwsFault, isAwsFault } from "../storage/aws.js";
import { ISSUE_TIMEOUT_MS, type AccessToken } from "./token-cache.js";

/** MSK drops a connection whose principal changes when it logs in again, and a role's session name is part of that. */
const ROLE_SESSION_NAME = "weir";

/** Signs a token for Amazon MSK's IAM access with the credentials that the AWS SDK finds. */
export async function signMskToken(region: string): Promise<AccessToken> {
  const awsRoleSessionName = process.env.AWS_ROLE_SESSION_NAME ?? ROLE_SESSION_NAME;
  const sign = (): ReturnType<typeof generateAuthToken> => generateAuthToken({ region, awsRoleSessionName });
  let why = `no AWS credentials came in ${ISSUE_TIMEOUT_MS / 1000} s; check the process's role, and its way to STS`;
  try {
    const signed = await within(ISSUE_TIMEOUT_MS, new AbortController().signal, sign);
    if (signed !== undefined) return { value: signed.token, expiresAtMs: signed.expiryTime };
  } catch (error) {
    if (!isAwsFault(error)) throw error;
    why = explainAwsFault(error, "assuming the role");
  }
  throw new TaskError(`Could not sign a token for MSK: ${why}.`);
}
