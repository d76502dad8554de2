# Certificates and the kubeconfig. All components share the admin's identity:
# tests only check the RBAC of their own service accounts.
# shellcheck disable=SC2154 # Variables come from base.sh and the script that sources this.

new_key() { openssl ecparam -name prime256v1 -genkey -noout -out "$state/pki/$1.key"; }

# issue NAME SUBJECT [OPTION...]
issue() {
	local name=$1 subject=$2
	shift 2
	new_key "$name"
	openssl req -new -x509 -config /dev/null -days 365 -subj "$subject" \
		-key "$state/pki/$name.key" -out "$state/pki/$name.crt" "$@"
}

create_pki() {
	local by_ca=(-CA "$state/pki/ca.crt" -CAkey "$state/pki/ca.key")
	issue ca /CN=testcluster-ca -addext basicConstraints=critical,CA:TRUE -addext keyUsage=critical,keyCertSign
	issue admin /O=system:masters/CN=admin "${by_ca[@]}" -addext extendedKeyUsage=clientAuth
	issue server "/CN=$node_name" "${by_ca[@]}" -addext extendedKeyUsage=serverAuth \
		-addext "subjectAltName=IP:$node_ip,IP:$api_service_ip,DNS:kubernetes.default.svc"
	new_key service-accounts

	install -m 600 /dev/stdin "$state/kubeconfig" <<-EOF
		{
		  "apiVersion": "v1",
		  "kind": "Config",
		  "current-context": "testcluster",
		  "contexts": [{"name": "testcluster", "context": {"cluster": "testcluster", "user": "admin"}}],
		  "clusters": [{"name": "testcluster", "cluster": {
		    "server": "https://$node_ip:6443",
		    "certificate-authority-data": "$(base64 -w 0 "$state/pki/ca.crt")"
		  }}],
		  "users": [{"name": "admin", "user": {
		    "client-certificate-data": "$(base64 -w 0 "$state/pki/admin.crt")",
		    "client-key-data": "$(base64 -w 0 "$state/pki/admin.key")"
		  }}]
		}
	EOF
}
