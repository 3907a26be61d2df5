/** Sockets, DNS, TLS, zlib and the HTTP parser all give their errors a code. So does Node to a wrong argument. */
export function isNetworkFault(error: unknown): error is Error & { readonly code: unknown } {
  return error instanceof Error && "code" in error && !(error instanceof TypeError || error instanceof RangeError);
}

/** Whether the code says that the server's certificate is not trusted. */
export function isCertificateCode(code: string): boolean {
  return /CERT|^UNABLE_TO_|^INVALID_(?:CA|PURPOSE)$/.test(code);
}

/** Whether the code points at a wrong host, port or scheme rather than at an outage. */
export function isAddressCode(code: string): boolean {
  return /^(?:EPROTO$|ERR_SSL_|ERR_TLS_|HPE_|ENOTFOUND$)/.test(code);
}
